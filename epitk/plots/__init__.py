"""Pictures of the tables that the tools write."""
