# As `default`, but it always turns down all that is not a talker: music, traffic and warnings too.
beamformer:
  suppress: always
