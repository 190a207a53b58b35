const sample = (text, base64) => ({ text, bytes: Buffer.from(base64, "base64") });

/** A sentence in each of four older encodings. */
export const CODE_PAGES = {
  cp1251: sample(
    "Сборка не удалась: проверьте настройки базы данных и повторите попытку.",
    "0eHu8OrgIO3lIPPk4Ovg8fw6IO/w7uLl8Pzy5SDt4PHy8O7p6ugg4eDn+yDk4O3t+/Ug6CDv7uLy7vDo8uUg7+7v+/Lq8y4=",
  ),
  GBK: sample(
    "构建失败了，请检查数据库的配置，然后再试一次。我们在这里等你的回答。",
    "ubm9qMqnsNzBy6Osx+u87LLpyv2+3b/itcTF5NbDo6zIu7rz1NnK1NK7tM6ho87Sw8fU2tXiwO+1yMTjtcS72LTwoaM=",
  ),
  "Shift-JIS": sample(
    "ビルドに失敗しました。データベースの設定を確認して、もう一度お試しください。",
    "g3KDi4NogsmOuJRzgrWC3IK1gr2BQoNmgVuDXoN4gVuDWILMkN2S6ILwim2URoK1gsSBQYLggqSI6pN4gqiOjoK1gq2CvoKzgqKBQg==",
  ),
  "EUC-KR": sample(
    "빌드에 실패했습니다. 데이터베이스 설정을 확인하고 다시 시도하십시오.",
    "uvS15b+hIL3HxtDH373AtM+02S4gtaXAzMXNuqPAzL26ILyzwaTAuyDIrsDOx8+w7SC02b3DIL3DtbXHz73KvcO/wC4=",
  ),
};
