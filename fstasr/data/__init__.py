"""Listing utterances: recordings, Kaldi data folders and stored matrices."""
