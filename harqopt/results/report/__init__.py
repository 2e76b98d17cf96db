"""Pictures of result tables, policies and searches, alone or on one self-contained page."""
