"""All that is made for people to read: pictures, the two reports, the live map, and the wording of figures."""
