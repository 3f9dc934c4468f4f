from diffaero import config
config.configure()
