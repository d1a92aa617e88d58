"""From a config to a running state: assembly, schedules, state files and loading stages."""
