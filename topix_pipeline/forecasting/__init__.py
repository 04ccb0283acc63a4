"""Looking ahead, on a throwaway copy of the database."""
