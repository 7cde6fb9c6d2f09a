// Package bench answers how large a store, a book and the memory must be, and
// whether a drive or a server is fast enough.
//
// It has a job for each command of "mse bench". A job's files start with its name.
//
//	plan     [MakePlan], [SizeByArithmetic]   sizes, from a trace or without one
//	replay   [Replay]                         the misses of a trace ("bench trace")
//	engine   [LoadEngine]                     synthetic load on a real book and store
//	http     [LoadHTTP], [ServeOrigin]        load on a running server
//	device   [MeasureDevice]                  the speed of a drive
//
// Every function that takes a context returns what it has measured so far when
// that ends, together with the context's error.
package bench
