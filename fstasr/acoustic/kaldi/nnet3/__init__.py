"""Kaldi's nnet3 and chain models, read into the networks of `acoustic/nnet`."""
