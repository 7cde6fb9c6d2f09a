package systemd

import (
	"errors"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestNothingFollowsStopping(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	t.Setenv("NOTIFY_SOCKET", path)

	manager, err := net.ListenPacket("unixgram", path)
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()

	var n Notifier
	if err := errors.Join(n.Ready(), n.Reloading(), n.Stopping(), n.Ready(), n.Reloading(), n.Stopping(), send("END")); err != nil {
		t.Fatal(err)
	}

	var heard []string

	for message := make([]byte, 100); !slices.Contains(heard, "END"); {
		length, _, err := manager.ReadFrom(message)
		if err != nil {
			t.Fatal(err)
		}

		heard = append(heard, strings.Fields(string(message[:length]))[0])
	}

	if want := []string{"READY=1", "RELOADING=1", "STOPPING=1", "END"}; !slices.Equal(heard, want) {
		t.Errorf("the manager heard %q", heard)
	}
}
