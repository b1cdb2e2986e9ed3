"""Hold a CTC model's output to a grammar with a slot. The scores here are made up.

python examples/own_scores.py
"""

import string

import numpy as np

import fstasr

tokens = ["<blk>", "|", *string.ascii_lowercase]

# Your model's log-probabilities, frames by tokens. These misspell a name; "_" is the blank.
emitted = "_cal_l|eda_"
scores = np.full((len(emitted), len(tokens)), -6.0, np.float32)
for frame, token in enumerate(emitted):
    scores[frame, 0 if token == "_" else tokens.index(token)] = -0.07

graph = fstasr.compile_graph(model=tokens, grammar=["call $contact", "hang up"])
graph = graph.fill("contact", ["ada", "alan", "grace"])

best = fstasr.Decoder(graph).decode(scores)
print(best.text)
for word in best.words:
    print(f"{word.start:.2f} {word.end:.2f} {word.text} {word.slot or ''}")
