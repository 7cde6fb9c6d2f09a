// Package store writes and reads payload, and keeps the map of a store's space.
//
// A [Store] owns an open device and its write buffers. A [Space] owns the map, and does no
// I/O. Neither knows what an object is, and neither calls the book or the cleaner: those
// tell the map which extents are live, and the map tells writers where there is room.
//
// # Words
//
//	extent   a range of bytes that holds a head record or a chunk of a body
//	hold     a claim on an extent, which keeps it from being reused
//	run      a range of whole free blocks, which a writer fills from front to back
//	listed   said of a run that writers can find; other free space waits for a remap
//	reserve  the listed runs of at least Space.MinRun
//	segment  a fixed part of the store; no run crosses the border of one
//	remap    to work out a segment's free runs from its live and held extents
//
// # Lock order
//
// appender.mu, then either Space.mu or writeList.mu. Only appender.mu is held while
// waiting for the device. The book calls Space with its own locks held.
package store
