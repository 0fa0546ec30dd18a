"""The paper's closed forms. They are the fast path of the analysis, for a network with one plain power law."""
