"""The version of the package. File formats carry their own."""

VERSION = "0.1.0"
