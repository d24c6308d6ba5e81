"""Methods and subsolvers that are here to be compared. Only the catalogue imports them."""
