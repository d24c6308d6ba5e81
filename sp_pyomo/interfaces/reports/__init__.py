"""Tables, pictures and pages. The names that users chose stay text in all of them."""
