"""The life of a round: collect, clear, commit, index, correct, audit."""
