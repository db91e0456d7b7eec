"""The commands, a file each: options in, one library call, a table out. Shared parts start with `_`."""
