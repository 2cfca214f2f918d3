"""`method: importance`: importance sampling about all the design points of an event."""
