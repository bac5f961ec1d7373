"""The Python front: each module checks its arguments and hands over to the rooms below."""
