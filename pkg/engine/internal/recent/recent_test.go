package recent

import (
	"testing"

	"mse/pkg/engine/internal/book"
	"mse/pkg/format"
)

const otherKey = 1 << 40

func admits(log *Log, ticket uint64) bool {
	return log.Admit(ticket, otherKey, func() {}, new(format.Head))
}

func purgeKeys(log *Log, count uint64) {
	for key := range count {
		log.End(log.Begin(Entry{KeyHash: key}, nil))
	}
}

func TestTicketFromBeforeWhatIsRememberedIsRefused(t *testing.T) {
	log := New(1, new(book.Sequence))
	ticket := log.Ticket()

	purgeKeys(log, 1)
	next := log.Ticket()
	purgeKeys(log, maxWeight-1)

	if !admits(log, ticket) {
		t.Error("it was refused while all was remembered")
	}

	purgeKeys(log, 1)

	if admits(log, ticket) || !admits(log, next) {
		t.Error("only the oldest ticket should be refused")
	}
}

func TestReaderIsHeldToAnInvalidationThatIsUnderWay(t *testing.T) {
	log := New(1, new(book.Sequence))
	slow := log.Begin(Entry{KeyHash: otherKey}, nil)

	purgeKeys(log, 2*maxWeight)

	if admits(log, log.Settled()) || !admits(log, log.Ticket()) {
		t.Error("it should cover what is read from the cache, and not what is fetched")
	}

	log.End(slow)

	if !admits(log, log.Settled()) {
		t.Error("it covers what is read after its end")
	}
}

func TestSlowInvalidationDoesNotMakeTheLogGrow(t *testing.T) {
	log := New(1, new(book.Sequence))
	log.Begin(Entry{KeyHash: otherKey}, nil)
	purgeKeys(log, 3*maxWeight)

	if len(log.records) > maxWeight {
		t.Errorf("it holds %d records", len(log.records))
	}
}

func TestHeavyBansAreForgottenSooner(t *testing.T) {
	log := New(256, new(book.Sequence))

	for range 256 {
		log.End(log.Begin(Entry{Ban: func(*format.Head) bool { return false }, BanWeight: 64}, nil))
	}

	if len(log.records) != 4 {
		t.Errorf("it holds %d records", len(log.records))
	}
}
