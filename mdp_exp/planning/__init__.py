"""From demand histories to a plan for a catalogue."""
