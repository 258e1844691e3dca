"""A machine that is reached through files: `ps.Folder`."""
