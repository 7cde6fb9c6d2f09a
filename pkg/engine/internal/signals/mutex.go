package signals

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

// RWMutex is to sync.RWMutex what Mutex is to sync.Mutex.
type RWMutex struct {
	// A writer holds entry throughout, and a reader only to count itself in.
	entry Mutex

	mu      sync.Mutex
	left    sync.Cond
	readers int
}

// RLock waits until no writer holds or awaits the lock, and shares it.
func (m *RWMutex) RLock() {
	m.entry.Lock()
	defer m.entry.Unlock()

	m.mu.Lock()
	defer m.mu.Unlock()

	m.readers++
}

// RUnlock undoes one RLock.
func (m *RWMutex) RUnlock() {
	m.mu.Lock()
	defer m.mu.Unlock()

	m.readers--
	m.left.Signal()
}

// Lock keeps new readers out, and waits for the present ones to leave.
func (m *RWMutex) Lock() {
	m.entry.Lock()

	m.mu.Lock()
	defer m.mu.Unlock()

	if m.left.L == nil {
		m.left.L = &m.mu
	}

	for m.readers > 0 {
		m.left.Wait()
	}
}

// Unlock undoes Lock.
func (m *RWMutex) Unlock() { m.entry.Unlock() }
