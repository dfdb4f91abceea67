package stream

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/tidwall/gjson"

	"github.com/dwaylb/dway/internal/live/grpcwire"
)

// compressed is a frame's flag in both protocols.
const compressed = 0x01

// protocol is how a framed body ends: with a frame that has this flag, and a status for read to find.
type protocol struct {
	lastFlag byte
	read     func(frame []byte) (status int, trailer http.Header)
}

var (
	connect = protocol{0x02, func(frame []byte) (int, http.Header) {
		if cause := gjson.GetBytes(frame, "error"); cause.IsObject() {
			return grpcwire.StatusOfName(cause.Get("code").Str), nil
		}
		return http.StatusOK, nil
	}}
	grpcWeb = protocol{0x80, func(frame []byte) (int, http.Header) {
		trailer := http.Header{}
		for line := range strings.Lines(string(frame)) {
			name, value, _ := strings.Cut(line, ":")
			trailer.Add(name, strings.TrimSpace(value))
		}
		if status, ok := grpcwire.Status(trailer); ok {
			return status, trailer
		}
		return http.StatusInternalServerError, trailer
	}}
)

// frames reads messages that each have a byte of flags and four of length before them. It skips
// all but the last.
type frames struct {
	Reading
	*protocol
	gzipped bool // frames that are marked as compressed are so with gzip
	trailer http.Header

	header [5]byte
	filled int    // of the header
	left   uint32 // of the message
	last   []byte
}

func (s *frames) Trailer() http.Header { return s.trailer }

func (s *frames) Scan(p []byte) Reading {
	for len(p) > 0 && s.Status == 0 {
		if s.filled < len(s.header) {
			n := copy(s.header[s.filled:], p)
			if s.filled, p = s.filled+n, p[n:]; s.filled < len(s.header) {
				break
			}
			s.left = binary.BigEndian.Uint32(s.header[1:])
		}
		n, isLast := min(uint64(s.left), uint64(len(p))), s.header[0]&s.lastFlag != 0
		if s.Begun = s.Begun || !isLast; isLast {
			s.last = keep(s.last, p[:n], maxKept)
		}
		if s.left, p = s.left-uint32(n), p[n:]; s.left == 0 {
			if s.filled = 0; isLast {
				s.conclude()
			}
		}
	}
	return s.Reading
}

// conclude inflates the last frame if it must, since connect-go compresses even that one by default.
func (s *frames) conclude() {
	switch frame := s.last; {
	case s.header[0]&compressed == 0:
		s.Status, s.trailer = s.read(frame)
	case s.gzipped:
		s.Status, s.trailer = s.read(inflate(frame))
	default:
		s.Status = http.StatusOK
	}
	s.Begun, s.last = true, nil
}

// inflaters have 40 KB of state each.
var inflaters = sync.Pool{New: func() any { return new(gzip.Reader) }}

// inflate returns as much as can be read.
func inflate(frame []byte) []byte {
	reader := inflaters.Get().(*gzip.Reader)
	defer inflaters.Put(reader)
	if reader.Reset(bytes.NewReader(frame)) != nil {
		return nil
	}
	plain, _ := io.ReadAll(io.LimitReader(reader, maxKept))
	return plain
}

// text reads gRPC-Web's frames in base64. A server pads that wherever it flushes, even within a frame.
type text struct {
	*frames
	undecoded []byte
}

func (s *text) Scan(p []byte) Reading {
	const group, groups = 4, 128 // of characters, each of which stands for 3 bytes
	var decoded [3 * groups]byte
	for len(p) > 0 && s.Status == 0 {
		before := len(s.undecoded)
		s.undecoded = keep(s.undecoded, p, group*groups)
		end := len(s.undecoded) / group * group
		// The decoder stops at padding. It skips line ends, which must not shift the groups after them.
		if odd := bytes.IndexAny(s.undecoded[:end], "=\r\n"); odd >= 0 {
			end = (odd/group + 1) * group
		}
		if end == 0 {
			break
		}
		n, err := base64.StdEncoding.Decode(decoded[:], s.undecoded[:end])
		if s.frames.Scan(decoded[:n]); err != nil && s.Status == 0 {
			s.Reading = Reading{Begun: true, Status: http.StatusOK} // It is not what its type says.
		}
		s.undecoded, p = s.undecoded[:0], p[end-before:]
	}
	return s.Reading
}
