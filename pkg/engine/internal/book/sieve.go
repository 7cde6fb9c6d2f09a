package book

// Sieve is the same as Filter.
type Sieve = Filter
