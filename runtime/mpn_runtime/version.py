"""The release. The wheel, the Debian package, `--version` and each model's card take it from here."""

VERSION = "1.0.0"
