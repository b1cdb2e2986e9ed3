"""The stage nnet: a TDNN, trained with torch on the alignments of the Gaussians."""
