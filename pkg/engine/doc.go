// Package engine is a persistent cache of byte streams. It knows nothing of HTTP.
//
// An object is a key, a little metadata and a body of any size. Its life:
//
//	ticket := engine.Ticket()            before asking the origin
//	writer := engine.Create(ticket, …)   writer.Open gives readers that stream along
//	writer.Write, writer.Commit          visible at once, durable within a second
//	object := engine.Lookup(key, …)      from memory, else from a store
//	object.Pieces, object.Close          verified bytes, without a copy
//
// It ends when it expires, is evicted, is replaced, or is purged or banned. A
// reader that has it open still gets all of it.
//
// An Engine is safe for concurrent use. An [Object] or a [Writer] belongs to one
// goroutine at a time, except that any may call [Writer.Open]. The engine copies
// what it is given, and what it returns is valid until the Object is closed.
//
// The packages below this one provision, inspect and check its devices.
package engine
