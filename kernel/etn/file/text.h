// Reading a text file word by word, however its editor saved it.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace etn {

std::string lower_case(std::string_view text);

// `word` in quotes, shortened and with unprintable bytes replaced, for a message.
std::string quoted(std::string_view word);

class TextReader {
 public:
  TextReader(const std::string& bytes, std::string source);

  // Moves to the next line that has a word. False at the end of the file.
  bool next_line();
  // The same, where the `end` line is still to come.
  void advance();
  bool at_line_end();
  std::size_t bytes_left() const { return text_.size() - position_; }

  // These stay on the current line, and fail if `what` is not there.
  std::string_view peek();
  std::string_view word(const std::string& what);
  bool accept(std::string_view keyword);
  void expect(const std::string& keyword);
  int integer(const std::string& what, int low, int high);
  int to_integer(std::string_view word, const std::string& what, int low, int high) const;
  double real(const std::string& what);
  std::string rest_of_line();
  void expect_line_end();

  // The words left on the line, with single spaces between them. They stay unread.
  std::string words_ahead();

  // Moves to the next line, which must start with `keyword`.
  void start_line(const std::string& keyword);

  // Once the format version of the file is set, `what` fails if it needs a later one.
  void set_version(int version) { version_ = version; }
  int version() const { return version_; }
  void require_version(int version, const std::string& what) const;

  // Throws an Error that names the file and the current line.
  [[noreturn]] void fail(const std::string& cause) const;

 private:
  std::string text_;
  std::string source_;
  std::size_t position_ = 0;
  int line_ = 0;
  int version_ = 1;
};

}  // namespace etn
