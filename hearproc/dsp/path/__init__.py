"""The signal path that every mode shares: channels, rates, the filter bank, the fitting and the limiter."""
