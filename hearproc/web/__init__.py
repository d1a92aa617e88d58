"""The server and its pages: a client of `Live` and of `listening`."""
