"""Making scenes: from a description, speech and impulse responses to a scene folder."""
