"""The paper's Algorithm 3 and Lemma 1."""
