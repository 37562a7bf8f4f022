"""Works out afresh how a train moves along its runs, and what it must lock."""
