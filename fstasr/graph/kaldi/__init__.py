"""The graphs that come with a Kaldi or Vosk model: HCLG, or HCLr and Gr."""
