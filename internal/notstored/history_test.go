package notstored

import (
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestHistoryKeepsTheLastReason(t *testing.T) {
	var history History

	key, start := []byte("http://a/login"), time.Unix(1<<secondBits-2, 0)

	expect := func(want Response) {
		t.Helper()

		if got, known := history.Last(key, start.Add(5*time.Second)); got != want || known != (want.Reason != None) {
			t.Errorf("got %+v, %v; want %+v", got, known, want)
		}
	}

	expect(Response{})

	history.Note(key, Method, 303, start)
	expect(Response{Method, 303, 5 * time.Second})

	history.Note(key, SetCookie, 999, start.Add(time.Second))
	history.Note(key, Method, 303, start.Add(2*time.Second))
	expect(Response{SetCookie, 999, 4 * time.Second})

	history.Note(key, None, 200, start)
	expect(Response{})
}

func TestStoredResponsesLeaveOtherKeysAlone(t *testing.T) {
	var history History

	key, now := []byte("private"), time.Now()
	history.Note(key, Private, 200, now)

	for i := range 4 * historySlots {
		history.Note([]byte(strconv.Itoa(i)), None, 200, now)
	}

	if last, _ := history.Last(key, now); last.Reason != Private {
		t.Errorf("the reason is now %q", last.Reason)
	}
}

func TestEveryReasonHasItsOwnName(t *testing.T) {
	for reason := None + 1; reason < Count; reason++ {
		if slices.Index(Names(), reason.String()) != int(reason) || reason.Explanation() == "" {
			t.Errorf("reason %d is named %q, and explained as %q", reason, reason, reason.Explanation())
		}
	}
}
