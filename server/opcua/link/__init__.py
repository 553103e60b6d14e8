"""From a socket to a logged-in session: framing, certificates, endpoints and logins."""
