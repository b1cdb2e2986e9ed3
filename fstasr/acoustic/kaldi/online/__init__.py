"""The online front end of Kaldi's and Vosk's networks: features, sliding CMVN and i-vectors."""
