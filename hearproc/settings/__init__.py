"""What a user writes: configs, presets and audiograms, and the gains prescribed from them."""
