//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const (
	filmName = "film.mp4"

	// The film is one second of noise at about 1 MiB a second, repeated. Its index is at its end.
	encodeClip = "-f lavfi -i testsrc2=size=320x240:duration=1,noise=alls=40:allf=t -c:v mpeg4 -q:v 3 clip.mp4"
	repeatClip = "-stream_loop 119 -i clip.mp4 -c copy " + filmName

	// decodeFrame prints the checksum of the frame at 100.2 s.
	decodeFrame = "-ss 100.2 -i %s -frames:v 1 -f framemd5 -"

	ffmpegTimeout = time.Minute
)

// coldSeek times ffmpeg as it opens a film that is not cached and decodes one frame near the end,
// first directly from the origin and then through the server.
func coldSeek(t *trial) (figures, error) {
	if err := t.makeFilm(); err != nil {
		return figures{}, err
	}

	want, err := t.ffmpeg(fmt.Sprintf(decodeFrame, filmName))
	if err != nil {
		return figures{}, err
	}

	direct, err := t.timeSeek(t.site.address, want)
	if err != nil {
		return figures{}, err
	}

	cached, err := t.timeSeek(t.address(), want)

	return figures{Seek: cached, DirectSeek: direct}, err
}

// timeSeek returns milliseconds.
func (t *trial) timeSeek(address string, want []byte) (float64, error) {
	started := time.Now()
	frame, err := t.ffmpeg(fmt.Sprintf(decodeFrame, "http://"+address+filmsPath+"/"+filmName))

	if err == nil && !bytes.Equal(frame, want) {
		err = fmt.Errorf("the frame from %s differs from the file's", address)
	}

	return float64(time.Since(started)) / float64(time.Millisecond), err
}

// makeFilm encodes the film, unless an earlier trial has.
func (t *trial) makeFilm() error {
	if _, err := os.Stat(filepath.Join(t.site.folder, filmName)); err == nil {
		return nil
	}

	if _, err := t.ffmpeg(encodeClip); err != nil {
		return err
	}

	_, err := t.ffmpeg(repeatClip)

	return err
}

func (t *trial) ffmpeg(arguments string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(t.ctx, ffmpegTimeout)
	defer cancel()

	var complaints bytes.Buffer

	command := exec.CommandContext(ctx, "ffmpeg", strings.Fields("-nostdin -y -v error -xerror "+arguments)...)
	command.Dir, command.Stderr = t.site.folder, &complaints
	command.Env = append(os.Environ(), "http_proxy=")

	output, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("ffmpeg: %w: %s", err, complaints.Bytes())
	}

	return output, nil
}
