stages:
  - source: transient_softener.py
    parameters: {rise_db: 12}
