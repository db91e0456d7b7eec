"""The versions that stored files carry."""

VERSION = "0.1.0"
TABLE_FORMAT = 1
MODEL_FORMAT = 1
