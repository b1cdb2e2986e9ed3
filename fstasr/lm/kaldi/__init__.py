"""The LM files of Kaldi and Vosk: G.fst, Gr.fst and G.carpa."""
