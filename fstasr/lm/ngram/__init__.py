"""Back-off n-gram models: the trie, its files and its scorers."""
