"""What a plan does to traffic: what arrives, who crosses a link, and what breaks a constraint."""
