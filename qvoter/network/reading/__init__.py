"""Graph files, as researchers download them and spreadsheets save them."""
