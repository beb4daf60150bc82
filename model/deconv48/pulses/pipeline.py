from deconv48.support.threads import BackgroundFile as BackgroundFile
