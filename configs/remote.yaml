# As `default`, with a microphone on the partner as the fifth input.
remote:
  channel: 5
