"""The services that answer one request at a time: read, write, browse, call and history."""
