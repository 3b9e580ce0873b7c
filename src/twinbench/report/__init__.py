"""Tables, figures and the page, all made from a study's manifest and its stores."""
