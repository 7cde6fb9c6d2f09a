// Package bench answers how large a store, a book and the memory must be, and
// whether a drive or a server is fast enough.
//
// It owns the scratch files, engines and origins that it creates. It writes to an existing
// device or cache only with Force.
//
// Each command of "mse bench" has a job here, in the files that start with the job's name.
//
//	plan     [MakePlan], [SizeByArithmetic]   sizes, from a trace or without one
//	replay   [Replay]                         the misses of a trace ("bench trace")
//	engine   [LoadEngine]                     synthetic load on a real book and store
//	http     [LoadHTTP], [ServeOrigin]        load on a running server
//	device   [MeasureDevice]                  the speed of a drive
//
// If the context ends early, each function returns what it has measured so far, together with the
// context's error.
package bench
