"""What is asked: the study, its catalog and tables, and the futures that it describes."""
