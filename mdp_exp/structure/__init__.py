"""Whether a policy has the form that Huggins and Olsen predict."""
