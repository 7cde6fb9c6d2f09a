package latch

import "sync"

// Mutex is a lock that may be held while a drive hangs. Unlike sync.Mutex, it lets the
// clock of testing/synctest run while a goroutine waits for it, so that a simulated
// hang can time out. The zero value is unlocked.
type Mutex struct {
	mu       sync.Mutex
	unlocked sync.Cond
	held     bool
}

// Lock waits until the lock is free, and takes it.
func (m *Mutex) Lock() {
	m.mu.Lock()
	defer m.mu.Unlock()

	if m.unlocked.L == nil {
		m.unlocked.L = &m.mu
	}

	for m.held {
		m.unlocked.Wait()
	}

	m.held = true
}

// Unlock frees the lock.
func (m *Mutex) Unlock() {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.held = false
	m.unlocked.Signal()
}
