"""The finite range of states: how it grows, and the proof or the evidence that it does not bind."""
