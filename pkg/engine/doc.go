// Package engine is a persistent cache of byte streams. It knows nothing of HTTP.
//
// An object is a key, a little metadata and a body of any size. Its life:
//
//	ticket := engine.Ticket()            before asking the origin
//	writer := engine.Create(ticket, …)   writer.Open gives readers that follow it
//	writer.Write, writer.Commit          visible at once, durable within a second
//	object := engine.Lookup(key, …)      from memory, else from a store
//	object.Pieces, object.Close          verified bytes, without a copy
//
// It ends when it expires, is evicted, is replaced, or is purged or banned. A
// reader that has it open still gets all of it.
//
// A persisted object is in a store, is listed in that store's book, and may have a copy in
// memory. An ephemeral object is in memory only.
//
// # Slices
//
// A large body may be stored in slices, which are fetched, stored and evicted one by one.
// The object is then a parent: it has a [Slicing] and an empty body. Lifetimes, tags, purges
// and bans concern only the parent, and no slice can be reached without it. Commit the parent
// first, and then use [Engine.CreateSlice] and [Engine.LookupSlice].
//
// A parent that is committed or refreshed with the same generation keeps its slices. Once the
// parent has left for good, its slices are removed in the background.
//
// # Who owns what
//
// The engine copies what it is given, so the caller may reuse a key, a Description
// or a buffer as soon as the call returns. The engine owns the bytes that it returns,
// and they must not be changed. Bytes from [Object.Pieces] are valid until the next call
// of Pieces, and all other bytes until [Object.Close].
//
// An open [Object] and an unfinished [Writer] hold memory and space in a store, which
// no eviction can take. So close each Object, once, and end each Writer.
//
// An [Engine] is safe for concurrent use. An Object or a Writer belongs to one
// goroutine at a time, except that any may call [Writer.Open]. No lock stays held
// between calls. A [BanTest] may be called with locks held, and must not call the engine.
//
// The packages below this one provision, inspect and check its devices.
package engine
